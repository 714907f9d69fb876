#include "evenkeel/cli/command_line.h"

int main(int argc, char** argv) {
    return evenkeel::cli::run(argc, argv);
}
