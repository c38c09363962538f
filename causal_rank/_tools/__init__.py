"""What every part needs: compiling, running tasks, checking parameters, and warning."""
