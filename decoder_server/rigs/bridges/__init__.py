"""Small processes that join a rig's own protocol to ours, using only the public client."""
