"""The instruments, and their payoffs as differences of concave functions of variance."""
