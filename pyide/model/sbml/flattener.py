"""A script that merges the submodels of an SBML document. It runs in an empty folder.

It has a process of its own because libSBML crashes on some faulty models while it merges them.
Its input is a JSON list of documents, the main one first. Each is its text, and the place in the
list of each of its external models. It prints the flat document, or else fails with the reason.
"""

import json
import sys

import libsbml

REFUSED = 3  # an exit status


def main() -> int:
    for place, (text, sources) in enumerate(json.load(sys.stdin)):
        document = libsbml.readSBMLFromString(text)
        for name, source in sources.items():
            document.getPlugin("comp").getExternalModelDefinition(name).setSource(f"{source}.xml")
        libsbml.writeSBMLToFile(document, f"{place}.xml")

    document = libsbml.readSBMLFromFile("0.xml")
    document.getErrorLog().clearLog()
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "requiredOnly")
    status = document.convert(options)
    log = map(document.getError, range(document.getNumErrors()))
    faults = [x.getMessage() for x in log if x.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]
    if status != libsbml.LIBSBML_OPERATION_SUCCESS or faults:
        sys.stdout.buffer.write("".join(faults[-1:]).encode())
        return REFUSED
    sys.stdout.buffer.write(libsbml.writeSBMLToString(document).encode())
    return 0


if __name__ == "__main__":
    sys.exit(main())
