"""A Gompertz table, and writers of the Society of Actuaries' two layouts."""

import numpy as np

AGES = np.arange(20, 111)


def force(ages):
    return 2e-5 * np.exp(0.098 * ages)


def hazard(start, end):
    return (force(end) - force(start)) / 0.098


Q = 1 - np.exp(-hazard(AGES, AGES + 1))


def _cells(labels, values):
    pairs = zip(labels, values, strict=True)
    return "".join(f'<Y t="{label}">{value}</Y>' for label, value in pairs)


def _xml_table(part):
    ages, values = part.get("ages", AGES), part["values"]
    axes = "<AxisDef><AxisName>Age</AxisName></AxisDef>"
    if "axis" in part:
        axes += f"<AxisDef><AxisName>{part['axis']}</AxisName></AxisDef>"
        rows = zip(ages, np.transpose(list(values.values())), strict=True)
        body = "".join(
            f'<Axis t="{age}"><Axis>{_cells(values, row)}</Axis></Axis>' for age, row in rows
        )
    else:
        body = f"<Axis>{_cells(ages, values)}</Axis>"
    return (
        f"<Table><MetaData><ScalingFactor>{part.get('scaling', 0)}</ScalingFactor>"
        f"<TableDescription>{part.get('description', '')}</TableDescription>{axes}</MetaData>"
        f"<Values>{body}</Values></Table>"
    )


def xtbml(parts, name="", description="", keyword="", comments="", content="Annuitant Mortality"):
    """Each part has `values`: an array by age, or with an `axis`, such an array for each label."""
    return (
        f"<XTbML><ContentClassification><ContentType>{content}</ContentType>"
        f"<TableName>{name}</TableName><TableDescription>{description}</TableDescription>"
        f"<Comments>{comments}</Comments><KeyWord>{keyword}</KeyWord></ContentClassification>"
        f"{''.join(map(_xml_table, parts))}</XTbML>"
    )


def soa_csv(parts, name="", content="Annuitant Mortality"):
    lines = [f'Table Name:,"{name}"', "Table Identity:,1", f"Content Type:,{content}", "EffDate:,"]
    for number, part in enumerate(parts, 1):
        columns = part["values"] if "axis" in part else {1: part["values"]}
        lines += ["", f"Table # ,{number}", f"Table Description:,{part.get('description', '')}"]
        lines.append("Scaling Factor:,0")
        lines.append(f'"Row, Column (if applicable)->AxisName:",Age,{part.get("axis", "")}')
        lines += ["", "Row\\Column," + ",".join(map(str, columns))]
        for row in zip(part.get("ages", AGES), *columns.values(), strict=True):
            lines.append(",".join(map(str, row)))
    return "\n".join(lines)
