"""Where the records of defaults end, and what follows for the rows near that end."""
