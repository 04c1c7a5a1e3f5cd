from pilotbeam._cli import main

main()
