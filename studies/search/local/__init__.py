"""Local optimisation that any method may use. It applies the algorithms of `numerics` to a study's goals."""
