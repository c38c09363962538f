"""At which frequencies a link acts."""
