"""A network's Markov chain: `layout` says what a state holds, `size` counts the states, `states` lists them,
`moves` finds the transitions, and `analysis` solves the chain and reads the measures off it."""
