"""Finding and weighing the places where parts fail rarely. All points are independent standard normals."""
