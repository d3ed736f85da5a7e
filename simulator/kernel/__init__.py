"""The compiled event loop. Start reading at `layout`, which has the records, and `loop`.

An event takes jobs out of stations and puts them on the list of moving jobs. They arrive once every
completion of that instant is done. Nothing here allocates, and no result depends on where a call ends.

Each line imports only from those below it:

    periods
    loop, shifts
    arrivals, departures, rebasing
    forks
    service
    journeys, waiting
    jobs, routing, tallies
    calendar, cohorts, draws, heaps
    probes
    codes, layout
"""
