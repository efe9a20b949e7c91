"""Running a protocol on Brian2: its network, its back ends and their build cache."""
