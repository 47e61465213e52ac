"""Who may do what: tokens for programs, and users and sessions for staff."""
