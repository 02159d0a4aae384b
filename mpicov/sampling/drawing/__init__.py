"""Which randoms are drawn, and with what weight."""
