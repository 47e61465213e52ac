"""The HTTP gateway: uploads in, the ward's state out."""
