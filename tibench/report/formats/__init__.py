"""The pages of a leaderboard, as Markdown, HTML, LaTeX and terminal text."""
