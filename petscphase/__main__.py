from petscphase.cli import main

raise SystemExit(main())
