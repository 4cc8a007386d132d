"""A whole case on rank 0, dealt out to the ranks as areas and put together again."""
