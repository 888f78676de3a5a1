"""Opening the files that formats are stored in, without running or unpickling anything."""
