"""Pictures, with Matplotlib, which is imported only when one is drawn."""
