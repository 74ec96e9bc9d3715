from problems.benchmarks.peers.run import main

if __name__ == "__main__":
    main()
