"""The Plots tab. The figures come from `queuecraft.plots`, and a worker draws them."""
