"""What leaves capfirm for other systems."""
