"""The demo: real services on local servers, fed on a simulated clock."""
