# ESA's orbit files, by the start of their names. Within a folder, `analysis` beats a file that is
# not listed here, which beats `planning`, which beats `obsolete`.
ORMM: {merit: analysis, source: "Mars Express; ESA's release notes and SPKINFO.TXT"}
MEX_ROB: {merit: analysis, source: "Mars Express, by the Royal Observatory of Belgium; the same"}
ORHM: {merit: analysis, source: "Mars Express in cruise; reported by others"}
ORMF: {merit: planning, source: "Mars Express; the same"}
RORB: {merit: analysis, source: "Rosetta; ESA's meta-kernels"}
RORL: {merit: planning, source: "Rosetta; the same"}
CORB: {merit: analysis, source: "comet 67P; the same"}
CORL: {merit: planning, source: "comet 67P; the same"}
ORHW: {merit: obsolete, source: "comet 67P; the same"}
ORVV: {merit: analysis, source: "Venus Express; ESA's aareadme.txt"}
ORHV: {merit: analysis, source: "Venus Express in cruise; the same"}
ORVF: {merit: planning, source: "Venus Express; the same"}
