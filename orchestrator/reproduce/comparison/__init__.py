"""The comparison of all schedulers, each baseline with the settings that suit it best."""
