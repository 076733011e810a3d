"""How sure an estimate without priors is: the posterior of its set of targets among rival sets.

1. `views`: each user's channel as the pilots show it, beside what the estimate expects of it.
2. `evidence`: the likelihood ratio of one more source in those views.
3. `rivals`: the odds of one more target, of one fewer, and of a pair in place of one.
   `whereabouts`: where else a target could be.
4. `proposals`: steps from a set to likelier ones.
5. `report`: the `confidence`, the findings and the ellipses that follow from those odds.
"""
