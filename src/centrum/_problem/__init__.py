"""What a problem is: parameters, coordinates, specs and variation."""
