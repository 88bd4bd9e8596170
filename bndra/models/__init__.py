"""What the analyst writes: frozen, validated, and free of numerics."""
