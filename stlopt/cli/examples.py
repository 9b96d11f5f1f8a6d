"""The example with which each command's help ends."""

EXAMPLES = {
    "solve": "paper2 --method milp --plot plan.gif",
    "compare": "paper2 --html paper2.html",
    "problems": "paper3 > mine.toml",
    "export": "paper1 --out paper1.lp",
    "replay": "paper3 plan.csv",
    "methods": "milp",
    "lab": "paper2",
    "grade": "paper3 submissions --out grades.csv",
    "monitor": "'G[0,10] speed < 30' drive.csv",
    "explain": "'G (speed > 30 -> F[0,5] brake > 0)' drive.csv",
    "reproduce": "--out out/paper",
    "disturb": "paper3 --sigma 0.1 0.2 --plot failures.png",
    "mpc": "paper3 --sigma 0.2 --plot run.gif",
    "verify": "paper3_gust plan.json",
    "bench": "sweep.toml --out out/sweep",
    "library": "linear --export out/models",
}
