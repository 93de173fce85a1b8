"""Fit the three named models to the bundled data: ``python -m rrstats.examples``."""

from rrstats import LogicalOrPrevalence, RRCrossed, TwoStagePolytomous, datasets


def main() -> None:
    """Print the three summaries."""
    models = {
        "Do body mass and family history act differently by tumour type? (simulated)": (
            TwoStagePolytomous.from_formula(
                "case ~ bmi + family_history",
                datasets.subtype_study(),
                characteristics=["er", "pr", "grade"],
            )
        ),
        "How many smoke (A) and drink (B)? (Lee, Sedory and Singh 2020)": RRCrossed.from_formula(
            "first + second ~ 1", datasets.smoking_drinking(), p=0.7, t=0.7, freq_weights="count"
        ),
        "How many have hypertension? (Li, Caffo and Scharfstein 2006)": (
            LogicalOrPrevalence.from_formula(
                "high_bp + medication ~ 1", datasets.sleep_hypertension(), freq_weights="count"
            )
        ),
    }
    for number, (question, model) in enumerate(models.items(), start=1):
        print(f"{number}. {question}\n\n{model.fit().summary()}\n\n")


if __name__ == "__main__":
    main()
