"""The floating-point detector, its rules of decision, and their error floors."""
