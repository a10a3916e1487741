"""The series and the steppers, checked against each other."""
