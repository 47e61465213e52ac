"""Files as devices, apps and people export them."""
