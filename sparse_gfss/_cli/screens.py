"""What --help prints: a screen for each command, with examples first. --help-all has every flag."""

from typing import NamedTuple


class Command(NamedTuple):
    """`module` has `grammar(parser)`, which adds the flags, and `run(given, warnings)`."""

    module: str
    usage: str
    summary: str
    screen: str


_GRAPH = """\
the graph (a map layer, an image, .h5ad and SaTScan's files bring their own):
  --graph FILE            an edge list, a matrix, GAL, GraphML, a map layer, ...
  --coords X,Y            join each row to its nearest neighbours by these columns
  --great-circle          those columns are longitude and latitude
  --model FILE            a graph that 'sparse-gfss fit' has prepared
  --mask FILE             of an image: the cells to test; also --connectivity, --variable"""

_VALUES = """\
the values:
  --column NAME           a column to test; repeatable (default: all numeric ones)
  --id COLUMN             the column that names the places (default: detect)
  --where COLUMN=VALUE    keep only these rows
  --population COLUMN     the values are counts out of this; also --expected, --trials
  --stratum COLUMN        standardise by this, such as an age group; repeatable
  --count-rows            each row is one case
  --covariate COLUMN      allow for this; repeatable
  --missing CODE          a code that means no value
  --nan-policy mask       pass over the gaps"""

_OUTPUT = """\
output:
  --report FILE.html      a page with the verdict and a map
  --clusters FILE         each cluster's places: .csv, .xlsx, .gpkg, .geojson, or an image
  --output FILE           the results: .csv, .xlsx or .json
  --json                  print JSON in place of the verdict"""

_SCORE = f"""\
examples:
  sparse-gfss score values.csv --graph edges.csv --column level
  sparse-gfss score wells.xlsx --coords x,y --column arsenic --above 10 --report wells.html
  sparse-gfss score counties.shp --column cases --population people
  sparse-gfss score slide.h5ad --output genes.csv
  sparse-gfss score signals.npy --model roads.gfss --json

VALUES is CSV, Excel, Parquet, .npy, a map layer, GeoTIFF, NetCDF, NIfTI, PNG, .h5ad or .cas.

{_GRAPH}

{_VALUES}

the test:
  --locate                also find the clusters, as 'sparse-gfss locate' does
  --background correlated ask whether a region is raised beyond short-range correlation
  --permutations N        take the p-value from N resamples
  --seed N                for everything random (default: 0)

{_OUTPUT}"""

_LOCATE = f"""\
examples:
  sparse-gfss locate wells.csv --coords lon,lat --great-circle --column arsenic --report wells.html
  sparse-gfss locate counties.shp --column cases --population people --clusters out.gpkg
  sparse-gfss locate scene.tif --clusters labels.tif
  sparse-gfss locate deaths.csv --graph areas.gal --column deaths --population people --stratum age
  sparse-gfss locate visits.csv --graph areas.gal --time date --count-rows --expected margins

VALUES is CSV, Excel, Parquet, .npy, a map layer, GeoTIFF, NetCDF, NIfTI, PNG, .h5ad or .cas.

{_GRAPH}

{_VALUES}

time (a row for each place and time):
  --time COLUMN           search space and time together
  --time-step LENGTH      gather the times into steps, such as 1D, 1W or 1M
  --start, --end DATE     the study period, both included
  --cumulative            the values are running totals
  --expected margins      there are only cases, and no population
  --prospective           only clusters that last to the final step

the search:
  --direction raised      or lowered (default: both)
  --max-clusters N        (default: 5)
  --max-share SHARE       of the population in one cluster (default: 0.5)

{_OUTPUT}"""

_COMPARE = f"""\
examples:
  sparse-gfss compare contrasts.nii.gz --mask brain.nii.gz --report brain.html
  sparse-gfss compare patients/*.nii.gz --versus controls/*.nii.gz --clusters labels.nii.gz
  sparse-gfss compare maps.csv --graph edges.csv --subjects people.csv --group diagnosis --covariate age
  sparse-gfss compare winters.nc --one 1998
  sparse-gfss compare slides.h5ad --library-key slide --column Apoe --group genotype

MAPS are images, tables or map layers with a column for each map, .npy, or one .h5ad file.

the question (with none: is the maps' mean anywhere not zero?):
  --versus FILE...        the maps of a second group, or reference maps
  --group COLUMN[=A,B]    two groups; raised is higher in A
  --against COLUMN        do the maps vary with this number?
  --one NAME              this map against all the others

the subjects:
  --subjects FILE         a table with a row for each map, and the columns named here
  --subject COLUMN        whose each map is; with --id and --column, each row of a long table
  --paired                the two sides are the same subjects
  --covariate COLUMN      adjust for this; repeatable
  --block COLUMN          labels move only within these blocks

{_GRAPH}

the test:
  --direction raised      or lowered (default: both)
  --resamples N           (default: all labellings up to 4096, and otherwise 999)
  --max-clusters N        (default: 5)

{_OUTPUT.replace("the results", "each node's t")}"""

_FIT = """\
examples:
  sparse-gfss fit --graph roads.gr.xz --output roads.gfss
  sparse-gfss fit towns.csv --coords x,y --population people --output towns.gfss

  --output MODEL          the file to write, for 'score --model' and 'stream'
  --graph FILE            an edge list, a matrix, GAL, GraphML, a map layer, an image, ...
  --coords X,Y            join each row of TABLE to its nearest neighbours
  --great-circle          those columns are longitude and latitude
  --population COLUMN     weigh the nodes by this; also --expected, --trials, --noise
  --rho R                 the cut sparsity (default: the test searches over it)
  --tol TOL               the allowed error of z (default: 0.01)
  --signals N             how many signals will follow (default: 10000)
  --seed N                for everything random (default: 0)"""

_STREAM = """\
examples:
  sensors | sparse-gfss stream city.gfss - --history january.csv --period 288 --alpha 0.001
  sparse-gfss stream city.gfss log.csv --time time --time-step 1h --nan-policy mask
  sparse-gfss stream city.gfss signals.npy --output results.jsonl --checkpoint results.checkpoint

MODEL is from 'sparse-gfss fit'. SIGNALS is CSV, JSON Lines, .npy or images (default: standard input).

  --history FILE          ordinary signals, from which to learn a baseline and a threshold
  --period LENGTH         of the history's cycle: in steps or, with --time, as 1D or 7D
  --alpha A               the false-alarm rate for each signal (default: 0.01)
  --time COLUMN           the column of times
  --time-step LENGTH      gather the times into steps, such as 1h
  --id, --column COLUMN   the place and the value, where there is a row for each place and time
  --counts yes|no         whether the values are counts
  --nan-policy mask       pass over the gaps
  --output FILE           write here, and not to standard output
  --checkpoint FILE       keep the position here, and resume from it"""

_INFO = """\
examples:
  sparse-gfss info edges.csv --rho 0.04
  sparse-gfss info roads.gfss

  --rho R                 plan for this cut sparsity (default: a search over it)
  --signals N             how many signals will follow (default: 100)
  --json                  print one JSON object"""

_DEMO = """\
examples:
  sparse-gfss demo --report demo.html
  sparse-gfss demo --save-to example      # then try the other commands on its files

  --nodes N               (default: 50000)
  --report FILE.html      a page with the verdict and a map
  --save-to FOLDER        write its values.csv and edges.csv here
  --seed N                for everything random (default: 0)"""

COMMANDS = {
    "demo": Command("demo", "", "Plant a cluster in a generated graph, and find it.", _DEMO),
    "score": Command("score", "VALUES", "Test whether some region of a graph stands out.", _SCORE),
    "locate": Command("locate", "VALUES", "Find the clusters, on a map or in space and time.", _LOCATE),
    "compare": Command("compare", "MAPS...", "Compare groups of maps, under any correlation.", _COMPARE),
    "fit": Command("fit", "[TABLE] --output MODEL", "Fit a graph once, and save the model.", _FIT),
    "stream": Command(
        "stream", "MODEL [SIGNALS]", "Score signals as they arrive, a JSON line for each.", _STREAM
    ),
    "info": Command(
        "info", "GRAPH|MODEL", "Describe a graph or a model, and the plan for fitting it.", _INFO
    ),
}

OVERVIEW = """\
Is some well-connected region of a graph raised, how sure are we, and where?

examples:
  sparse-gfss demo
  sparse-gfss locate wells.csv --coords lon,lat --great-circle --column arsenic --report wells.html
  sparse-gfss locate --help"""


def usage_of(name: str) -> str:
    return " ".join(filter(None, ("sparse-gfss", name, COMMANDS[name].usage, "[flags]")))


def screen_of(name: str) -> str:
    command = COMMANDS[name]
    closing = f"'sparse-gfss {name} --help-all' lists every flag."
    return f"usage: {usage_of(name)}\n\n{command.summary}\n\n{command.screen}\n\n{closing}"
