"""How units are commanded and heard from afar."""
