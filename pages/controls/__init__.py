"""What a visitor moves: the navigation, the sidebar and each page's panels."""
