"""Who talks to whom, and when. Nothing here knows any arithmetic."""
