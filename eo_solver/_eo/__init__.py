"""The Eissfeller-Opper method: its recursion, its back ends and its part of the file."""
