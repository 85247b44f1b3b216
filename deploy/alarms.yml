# Prometheus rules. After a change: promtool test rules alarms.test.yml
groups:
  - name: incomevalue
    rules:
      - alert: ProcessDown
        expr: up{job="incomevalue"} == 0
        for: 2m
        annotations:
          summary: "A process does not answer"
          action: "Start it. Its log says why it stopped"
      - alert: Unhealthy
        expr: incomevalue_healthy == 0
        for: 5m
        annotations:
          summary: "A process cannot do some of its work"
          action: "Its /health, and `status`, say why"
      - alert: ServerDown
        expr: max(incomevalue_server_up) == 0
        for: 1m
        annotations:
          summary: "No service can reach Redis"
          action: "Start it, or see to the Sentinels. The work waits"
      - alert: Backlog
        expr: max by (stream) (incomevalue_lag + incomevalue_pending) > 0
        for: 30m
        annotations:
          summary: "A stream has not been empty for half an hour"
          action: "Start the service that reads it, or add valuators"
      - alert: DeadLetters
        expr: max(incomevalue_dead_letters) > 0
        annotations:
          summary: "A message was malformed, or failed five times"
          action: "`status` has the error. Fix the cause and `retry`, or `discard`"
      - alert: RunFailed
        expr: incomevalue_runs{state="failed"} > 0
        annotations:
          summary: "A run could not finish, and nothing of it was sent"
          action: "`status` has the error. Fix the cause and `retry`, or `discard`"
      - alert: RunHeld
        expr: incomevalue_runs{state="held"} > 0
        annotations:
          summary: "A run has changed unusually, or rejects much of a book"
          action: "`status` says which. Have it fixed, or `release`"
      - alert: RunUnfinished
        expr: incomevalue_runs{state=~"waiting|valuing|sealed"} > 0
        for: 2h
        annotations:
          summary: "A run lacks its curve, a valuator or room in the outbox"
          action: "`status` says which. It goes on by itself once it has that"
      - alert: FeedHeld
        expr: incomevalue_feeds_held > 0
        annotations:
          summary: "A feed drops or rejects much of a book"
          action: "Ask the carrier; `release` or `discard`"
      - alert: FeedOverdue
        expr: incomevalue_feed_overdue == 1
        annotations:
          summary: "A carrier has had no feed accepted for `feed_days`"
          action: "Ask it. Its last book is still valued"
      - alert: NoNextRun
        expr: incomevalue_book_contracts > 0 unless incomevalue_next_run_timestamp_seconds
        for: 1h
        annotations:
          summary: "A carrier has a book, and none of its distributors takes a file"
          action: "See `participant list`"
      - alert: ContractsCarried
        expr: incomevalue_contracts_carried > 0
        annotations:
          summary: "Contracts go out with an earlier value"
          action: "Ask the carrier to fix their rows"
      - alert: UploadStalled
        expr: incomevalue_uploads_stalled > 0
        for: 15m
        annotations:
          summary: "A file in an inbox is not taken"
          action: "`status` names it"
      - alert: DiskFull
        expr: incomevalue_disks_full > 0
        annotations:
          summary: "A disk of the home has under 50 MB left"
          action: "Make room. The work goes on by itself"
      - alert: MarketFileDamaged
        expr: incomevalue_market_files_blocked > 0
        annotations:
          summary: "Market inputs wait behind one that is damaged in quote-ingest's log"
          action: "`status` names it, and says how to fix it"
      - alert: NotCollected
        expr: incomevalue_uncollected_age_days{participant!="market"} > 7
        annotations:
          summary: "A participant is not collecting its files"
          action: "Ask it"
      - alert: CurveRevised
        expr: incomevalue_runs_on_revised_curve > 0
        annotations:
          summary: "Files went out on a curve that was then corrected or withdrawn"
          action: "`revalue`, if the difference matters"
      - alert: CurveOld
        expr: incomevalue_curve_age_days > 4
        for: 1h
        annotations:
          summary: "Curves have stopped. Past 7 days, runs wait"
          action: "See \"Not published\" in `status`"
      - alert: FailedLogins
        # One user is locked out at 10 failures in ten minutes, and fails no more. The window has room for the scrape
        # before the first of them. The gauge also shows a lockout that came before any scrape.
        expr: >-
          sum without (outcome) (increase(incomevalue_sftp_logins_total{outcome="failed"}[15m])) >= 10
          or incomevalue_sftp_lockouts > 0
        annotations:
          summary: "Someone has the wrong key, or is guessing"
          action: "Read the SFTP log"
