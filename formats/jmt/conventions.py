"""Where JMT and Queuecraft run or measure the same model differently. Import and export both say so."""

from queuecraft.network.model import Routing

BLOCKING_NOTE = (
    "JMT counts a blocked job at this full queue and frees its place at the sender. Queuecraft keeps it at "
    "the sender, so the jobs, times and losses of both differ somewhat"
)
CLOSED_LOSS_NOTE = (
    "JMT drops closed jobs here for good, so its population shrinks during the run until all fit. Here they "
    "wait for room. The results agree only if hardly any job finds it full"
)
DROP_NOTE = (
    "JMT's system response time leaves out the jobs that are dropped here. Queuecraft's response time of the "
    "network includes them"
)
JOIN_NOTE = "Queuecraft's response time at a join runs from the fork, like JMT's Fork Join Response Time"
LCFS_SERVERS_NOTE = (
    "with several servers, preemptive LCFS differs from JMT 1.2's, which keeps track of only the job that "
    "started last. With two servers and an SCV of 3, JMT 1.2.1 gave 19% more jobs"
)
NO_BRANCH_NOTE = (
    "{:.3g}% of the jobs of {} take no branch. JMT drops them, and Queuecraft lets them go on from the join, "
    "so JMT's throughput from there on is lower by that share"
)
PATIENCE_NOTE = (
    "Queuecraft's mean times here include the jobs that abandon, which JMT's may not. JMT 1.2.1 also counts "
    "4 to 6% more jobs at such a queue than theory gives"
)
REGION_PRIORITY_NOTE = (
    "JMT lets the waiting job of the highest priority in first, and Queuecraft the one that has waited "
    "longest. If jobs often wait outside, the times of each class differ much"
)
SPEED_NOTE = (
    "JMT fixes a load-dependent time when the service starts. In Queuecraft the speed follows the number of "
    "jobs at once. The results can differ greatly: one queue held 2.28 jobs in JMT and 1.36 here"
)
SWITCH_NOTE = (
    "these classes turn into one another, so Queuecraft gives the network's throughput and response time "
    "for them together, per visit of any of them to {}. JMT counts each class's cycles apart"
)

_OLDER_RULE = (
    "Files of 2017 and before store results of an older rule without that preference, which sends nearly "
    "all jobs of the class to one station. Times can then differ several times over"
)
RULE_NOTES: dict[Routing, str] = {
    "power_of_d": (
        "JMT's power of k without memory compares all routes whatever k is, and so joins the shortest queue. "
        "Queuecraft compares k of them, so its waits are longer, and much so with many routes at a high load"
    ),
    "weighted_round_robin": (
        "the shares are JMT's, but JMT begins each round with the heaviest routes, and Queuecraft spreads "
        "their turns evenly. With very unequal weights JMT's waits are longer"
    ),
    "fastest_service": f"its fastest-service rule prefers an empty station, as JMT's now does. {_OLDER_RULE}",
    "observed_response": (
        f"its shortest-response rule prefers an empty station, as JMT's now does. {_OLDER_RULE}"
    ),
    "least_utilization": (
        "its least-utilization rule looks at the busy servers of the moment, as JMT's now does. But JMT "
        "takes all stations with a free server as equal, which matters a little if they have several"
    ),
}
MEMORY_NOTE = (
    "JMT's power of k with memory also recalls the queues that it saw before. Queuecraft's has no memory, so "
    "its waits are longer, and much so at a high load"
)
OWN_CLASS_NOTE = (
    "JMT's load-dependent routing counts the jobs of the same class here, and Queuecraft's those of all "
    "classes. The shares of the routes can differ as much as its ranges do"
)
