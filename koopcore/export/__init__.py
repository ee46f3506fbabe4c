"""Taking work away: tables, HTML reports and scripts. Users' text stays text in each."""
