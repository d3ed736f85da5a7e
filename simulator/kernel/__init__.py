"""The compiled event loop. Start reading at `layout`, which has the records, and `loop`.

An event takes jobs out of stations and puts them on the list of moving jobs. They arrive once every
completion of that instant is done. Nothing here allocates, and no result depends on where a call ends.

The lean loop, the general one and the extended one are the same source, compiled for states of different
types. Only the last has `servers`, `seating`, `sharing`, `regions`, quorums and the further routing rules.

Each line imports only from those below it:

    periods
    loop, shifts
    arrivals, departures, rebasing
    forks, seating
    regions, service
    journeys, routing, waiting
    jobs, servers, sharing, tallies
    calendar, cohorts, draws, heaps
    probes
    codes, layout, ziggurat
"""
