"""The server's side: reading examples, planning queries, and classifying what comes back."""
