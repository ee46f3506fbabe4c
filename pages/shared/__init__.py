"""What the pages share: settings, the sidebar, cached work and ways to show things."""
