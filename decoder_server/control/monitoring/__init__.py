"""What the control process learns from watching the stream."""
