# The weight maps: one job for each dataset, field and scale, from one of four backends.


rule design:
    """Filters, responses, and the channels that each scale can use."""
    input:
        fitted_index=lambda w: plan.fitted_index({"any": setup.ilc_settings[field_of(w)]}),
        after=lambda w: after_changes_to(setup.ilc_settings[field_of(w)]),
    output:
        design=plan.cache("design{f}.npz"),
    log:
        plan.log("weights/design{f}"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.design(costs.ilc_draws(field_of(w)))),
    params:
        **step(
            "weights.design",
            lambda w: {
                "settings": setup.ilc_settings[field_of(w)],
                "labels": setup.weight_labels(field_of(w)),
            },
        ),
    shell:
        RUN_STEP


rule channel_maps:
    """The sum of the components that set the weights, for pyilc."""
    input:
        components=lambda w: plan.sky.for_weights(dataset_of(w), "T"),
    output:
        total=plan.cache("{d}channel_maps.npz"),
    log:
        plan.log("sky/{d}channel_maps"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.channel_maps()),
    params:
        **step("pyilc.channel_maps"),
    shell:
        RUN_STEP


if settings.weights.backend == "native":

    rule weights:
        """Solve for the weights of one scale."""
        input:
            ilc=plan.cache("design{f}.npz"),
            components=lambda w: plan.sky.for_weights(dataset_of(w), field_of(w)),
        output:
            weights=plan.result("weights/{d}scale_{n}{f}.npz"),
            discarded=plan.cache("discarded/{d}scale_{n}{f}.npz"),
        log:
            plan.log("weights/{d}scale_{n}{f}"),
        group:
            "weights"
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **needs(lambda w: costs.weights(field_of(w), int(w.n), dataset_of(w))),
        params:
            **step(
                "weights.solve",
                lambda w: {
                    "scale": int(w.n),
                    "dataset": setup.weight_components(dataset_of(w))[0],
                },
            ),
        shell:
            RUN_STEP

elif settings.weights.backend == "nilcps_output":

    rule weights:
        """Read and check the weights that an earlier run has for one scale."""
        input:
            ilc=plan.cache("design{f}.npz"),
            after=lambda w: as_inputs([setup.earlier_run.path(field_of(w), int(w.n))]),
        output:
            weights=plan.result("weights/{d}scale_{n}{f}.npz"),
            discarded=plan.cache("discarded/{d}scale_{n}{f}.npz"),
        log:
            plan.log("weights/{d}scale_{n}{f}"),
        group:
            "weights"
        conda:
            ENVIRONMENT
        resources:
            **needs(lambda w: costs.read_weights(field_of(w))),
        params:
            **step(
                "weights.read_earlier",
                lambda w: {
                    "earlier": setup.earlier_run,
                    "settings": setup.ilc_settings[field_of(w)],
                    "scale": int(w.n),
                },
                reads=lambda w: [setup.earlier_run.path(field_of(w), int(w.n))],
            ),
        shell:
            RUN_STEP

else:

    rule pyilc:
        """Run the user's pyilc for one preserved component."""
        input:
            ilc=plan.cache("design.npz"),
            total=plan.cache("{d}channel_maps.npz"),
        output:
            folder=directory(plan.cache("{d}pyilc/{p}")),
        log:
            plan.log("weights/{d}pyilc_{p}"),
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **needs(lambda w: costs.pyilc()),
        params:
            **step(
                "pyilc.run",
                lambda w: {
                    "settings": setup.ilc_settings["T"],
                    "name": w.p,
                    "clone": settings.weights.path,
                    "python": settings.weights.python,
                },
                reads=lambda w: sorted(Path(settings.weights.path).glob("pyilc/*.py")),
            ),
        shell:
            RUN_STEP

    rule weights:
        """Read, check and band-limit the weights that pyilc saved for one scale."""
        input:
            ilc=plan.cache("design.npz"),
            runs=lambda w: plan.weights.pyilc_runs(dataset_of(w)),
            after=lambda w: as_inputs(plan.pyilc_files(int(w.n))),
        output:
            weights=plan.result("weights/{d}scale_{n}{f}.npz"),
            discarded=plan.cache("discarded/{d}scale_{n}{f}.npz"),
        log:
            plan.log("weights/{d}scale_{n}{f}"),
        group:
            "weights"
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **needs(lambda w: costs.read_weights("T")),
        params:
            **step(
                "pyilc.read",
                lambda w: {
                    "settings": setup.ilc_settings["T"],
                    "scale": int(w.n),
                    "directories": plan.weights.pyilc_runs(dataset_of(w))
                    or [settings.weights.directory],
                    "prefix": settings.weights.prefix,
                    "suffix": settings.weights.suffix,
                },
                reads=lambda w: plan.pyilc_files(int(w.n)),
            ),
        shell:
            RUN_STEP
