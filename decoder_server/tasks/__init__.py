"""The built-in tasks, as pure steps clocked by bins. docs/tasks.md describes them."""
