"""Where JMT and Queuecraft run or measure the same model differently. Import and export both say so."""

BLOCKING_NOTE = (
    "JMT counts a blocked job at this full queue and frees its place at the sender. Queuecraft keeps it at "
    "the sender, so the jobs, times and losses of both differ somewhat"
)
DROP_NOTE = (
    "JMT's system response time leaves out the jobs that are dropped here. Queuecraft's response time of the "
    "network includes them"
)
JOIN_NOTE = "Queuecraft's response time at a join runs from the fork, like JMT's Fork Join Response Time"
PATIENCE_NOTE = "Queuecraft's mean times here include the jobs that abandon, which JMT's may not"
SPEED_NOTE = (
    "JMT fixes a load-dependent time when the service starts. In Queuecraft the speed follows the number of "
    "jobs at once, so results differ"
)
SWITCH_NOTE = (
    "these classes turn into one another, so Queuecraft gives the network's throughput and response time "
    "for them together, per visit of any of them to {}. JMT counts each class's cycles apart"
)
