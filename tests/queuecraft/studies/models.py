from queuecraft import Delay, Exponential, JobClass, Network, Queue, Route, Source


def one_queue(rate=1.0, mean=0.5, **queue):
    """M/M/m/K."""
    nodes = [Source("In", Exponential(rate=rate)), Queue("Disk", Exponential(mean), **queue)]
    return Network(nodes, [Route("In", "Disk")], name="One queue", time_unit="s")


def two_ways(rate=1.0):
    """Jobs go to one of two M/M/1 queues, with service rates 1 and 4."""
    nodes = [Source("In", Exponential(rate=rate)), Queue("A", Exponential(1)), Queue("B", Exponential(0.25))]
    return Network(nodes, [Route("In", "A", 0.5), Route("In", "B", 0.5)])


def closed(*populations):
    nodes = [Delay("Users", Exponential(5)), Queue("CPU", Exponential(1), discipline="ps")]
    classes = [JobClass(name, jobs) for name, jobs in zip("xyz", populations, strict=False)]
    return Network(nodes, [Route("Users", "CPU"), Route("CPU", "Users")], classes)
