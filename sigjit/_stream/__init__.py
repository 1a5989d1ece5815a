"""What a `Stream` keeps of its points."""
