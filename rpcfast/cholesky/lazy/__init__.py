"""The lazy method: a race of clocks, run in rounds of sieve and race."""
