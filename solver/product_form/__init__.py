"""The mathematics that the product-form methods share.

`conditions` says whether product form holds, and `demands` reduces a model to service demands. One of
`normalizing`, `mean_values` and `approximate` solves the closed chains, and `report` gives the measures.
"""
