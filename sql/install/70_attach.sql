SELECT like_stats_catalog.attach(false);
