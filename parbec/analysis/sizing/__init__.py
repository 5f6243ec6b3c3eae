"""How large a box and how fine a mesh a cloud needs: estimated from its physics, or measured on its state."""
