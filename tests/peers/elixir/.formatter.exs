[inputs: ["*.ex"]]
