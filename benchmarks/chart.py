"""The ratios of one run as a chart."""


def draw(rows, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 1.2 + 0.21 * len(rows)), dpi=100, layout="constrained")
    ax, places = figure.subplots(), range(len(rows))
    for met, colour, label in ((True, "#0072B2", "target met"), (False, "#D55E00", "missed")):
        own = {i: r["ratio"] for i, r in enumerate(rows) if (r["ratio"] >= r["target"]) == met}
        ax.barh(list(own), [r - 1 for r in own.values()], 0.7, left=1, color=colour, label=label)
    ax.scatter([row["target"] for row in rows], places, 70, "black", "|", label="target", zorder=3)
    ax.axvline(1, color="#7F7F7F", linewidth=0.8)
    names = [f"{row['work']} / {row['peer'].split()[0].strip(',')}" for row in rows]
    ax.set_yticks(places, names, fontsize=8)
    ax.set(xscale="log", ylim=(len(rows) - 0.4, -0.6), xlabel="the peer's time over ours")
    ax.use_sticky_edges = False
    ax.xaxis.set_major_formatter("{x:g}×")
    ax.grid(axis="x", color="#E5E5E5")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False, fontsize=9)
    figure.savefig(path)
